"""What stands for the temperature and the front, and a solution saved and loaded."""
