"""How the rates have moved in time, and so what older rewards say of today."""
