"""Lead fields and head models."""
