"""What is traded, and when: options' names, products, and the exchanges' clocks."""
