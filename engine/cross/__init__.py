"""What every cross is made of: its price, its fills, and the interest that waits for it."""
