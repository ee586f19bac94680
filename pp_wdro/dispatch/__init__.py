"""From arrays and a set to an optimal dispatch. Nothing here knows pandapower."""
