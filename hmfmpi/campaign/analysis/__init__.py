"""From stored records to results: what all measurements share."""
