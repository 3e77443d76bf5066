"""What is planned: programmes, stress hours and unavailabilities."""
