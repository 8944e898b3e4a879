"""What is concluded from fits: statistics, cohorts, the paper and the lesson."""
