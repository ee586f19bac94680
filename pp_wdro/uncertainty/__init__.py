"""From samples to a set to protect. Nothing here knows a grid."""
