"""What each call cost: the provider's report, else the user's price, else the catalog's."""
