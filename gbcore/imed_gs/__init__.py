"""The strategies of Saber, Ménard and Maillard (2020), as published."""
