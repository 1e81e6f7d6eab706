"""Tables that are not held: cutting them, passing over them, and adding up what is found."""
