"""What a posterior says of new rows and of hypotheses."""
