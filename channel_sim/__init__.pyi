from .models.fading_model import FadingModel, Links

__all__ = ["FadingModel", "Links"]
