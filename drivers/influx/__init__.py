"""The record's copy in InfluxDB or VictoriaMetrics."""
