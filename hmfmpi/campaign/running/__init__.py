"""Carrying a campaign out: sharing the work, the run loop, trading and stopping."""
