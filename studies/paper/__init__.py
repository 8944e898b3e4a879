"""The analysis of Bruhn, Röpcke and Hoeft (Anesthesiology 2000;92:715-726), on any cohort.

cohort → record → scoring (each patient) → analysis (all of them) → tables, figures, report → folder
"""
