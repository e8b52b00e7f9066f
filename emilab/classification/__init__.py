"""From fits to a dig list: the library, features, classifiers and ROC curves."""
