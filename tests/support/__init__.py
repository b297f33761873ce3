"""Networks and independent calculations that several tests share."""
