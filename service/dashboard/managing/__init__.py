"""The pages that change things. Each needs the admin role, and a form of the dashboard's own."""
