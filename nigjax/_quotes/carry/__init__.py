"""Forwards, rates, dividends and the spot, from what is stated and from put-call parity."""
