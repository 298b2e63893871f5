"""What every feature builds on: arguments, samples, the loop, derivatives and statuses."""
