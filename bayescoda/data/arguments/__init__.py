"""Reading a side, a value for each row, or a matrix, in any form."""
