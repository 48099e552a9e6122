"""Queues, who gets the air next, and the policy's split over next hops."""
