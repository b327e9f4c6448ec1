"""The four papers' studies, rerun through the public interface."""
