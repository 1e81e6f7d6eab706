"""What will the total be? Counted units as they stand, and the others as predicted."""
