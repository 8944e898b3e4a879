"""What is predicted, and how observations scatter around it."""
