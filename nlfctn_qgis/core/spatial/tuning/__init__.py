"""What hidden known values decide: the stages, their weights and the expected error."""
