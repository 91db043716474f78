"""Running a campaign: sharing its realisations among the ranks, stepping them, and deciding when to stop."""
