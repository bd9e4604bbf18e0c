"""What the two halves of a training exchange: requests for slots, feedback bits and the closing report."""
