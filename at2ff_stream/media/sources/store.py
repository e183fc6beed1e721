"""Reading the stack of an HDF5, Zarr, MRC or SER file, a frame at a time."""

import math
from collections.abc import Iterator

import numpy as np

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.arrays import ArrayPicture, Meaning
from at2ff_stream.media.axes import Films, film_of
from at2ff_stream.media.sources.base import PictureFile
from at2ff_stream.media.stores.base import Place, Store


class StoreFile(PictureFile):
    def __init__(self, store: Store, may_shift: bool) -> None:
        self._store, self._may_shift, self._axes = store, may_shift, store.axes
        self.total, self.is_picture = math.prod(store.leading), not store.leading
        self._films = Films(film_of(self._axes, index) for index in np.ndindex(store.leading))
        self.is_film = self._films.is_single

    def pictures(self) -> Iterator[ArrayPicture]:
        store = self._store
        for index in np.ndindex(store.leading):
            array = store.read(index)
            meaning = store.meaning or Meaning.guessed(array)
            picture = ArrayPicture.of(array, meaning, Place(store, index), self._may_shift)
            picture.channel, picture.connection = self._films(film_of(self._axes, index))
            yield picture
        if store.fault:
            raise At2ffError(store.fault)

    def close(self) -> None:
        self._store.close()
