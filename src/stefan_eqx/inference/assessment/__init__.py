"""This package judges an optimum: its posterior, its checks, and the cause of any misfit."""
