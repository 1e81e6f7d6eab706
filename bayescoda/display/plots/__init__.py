"""The plots of fits, a file for each subject. ``canvas`` has what they share."""
