"""What the scores mean, in plain words. The report, the terminal and Python all show these."""
