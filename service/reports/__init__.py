"""What can be read of a deployment: its state, lift, diagnostics and exports."""
