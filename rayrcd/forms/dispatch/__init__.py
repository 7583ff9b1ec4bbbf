"""The forms of a dispatch, and the DC model of its grid."""
