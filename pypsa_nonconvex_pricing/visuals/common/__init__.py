"""What a picture shows, whether matplotlib draws it or the report does."""
