"""MQTT: the connection to the broker, and devices behind it."""
