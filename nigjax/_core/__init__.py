"""What every layer needs: input rules, the pytree base, warnings, atomic files and curves."""
