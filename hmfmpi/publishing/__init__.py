"""What a user takes away: one table, one page, or a movie. No rank imports this."""
