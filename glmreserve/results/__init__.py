"""What a fit returns: estimates, tables, summaries and simulations."""
