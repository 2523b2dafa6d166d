"""The equations: parameters, reactions and interventions. No finite elements."""
