"""Hardware in the loop: a script of faults and expectations, played against a running controller."""
