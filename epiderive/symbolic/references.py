"""The works that derivations and reports cite."""

GEHIN = (
    "Géhin A, Goorah S, Moheeput K, Ramchurn S (2020). COVID-19 outbreak in Mauritius: Logistic growth and "
    "SEIR modelling with quarantine and an effective reproduction number."
)
SAYED_HASSEN = "Sayed Hassen SZ (2023). A Mathematical Characterisation of COVID-19 in Mauritius."
