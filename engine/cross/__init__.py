"""What every cross shares: finding the price and handing out the fills."""
