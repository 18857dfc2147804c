"""The verdict on a solution, reached without the exact one."""
