"""What a control room receives: messages over MQTT, and metrics for Prometheus."""
