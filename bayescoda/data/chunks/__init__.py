"""Tables that are not held in memory: cutting them into chunks, and adding up what each chunk gives."""
