"""From a seed and a number to a script of acts."""
