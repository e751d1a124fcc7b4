"""District heat from wind alone, and the size of the store that it takes.

After Bashir, Lund, Pourakbari-Kasmaei and Lehtonen, doi:10.3390/en14071911, whose equation
numbers these modules use.
"""
