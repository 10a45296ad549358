"""The hourly dispatch of a price-taking battery with perfect foresight, which every study shares."""
