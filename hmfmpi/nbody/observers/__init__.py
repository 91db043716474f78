"""Observers: which records a realisation yields, and when. Declaring one imports no compiler."""
