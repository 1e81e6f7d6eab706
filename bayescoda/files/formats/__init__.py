"""From the bytes of each kind of file to unparsed cells."""
