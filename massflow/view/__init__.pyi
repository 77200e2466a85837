from .launch import explore as explore
