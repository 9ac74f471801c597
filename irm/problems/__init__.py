"""Ready problems, all solved by the inexact restoration engine."""
