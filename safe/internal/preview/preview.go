// Package preview makes a small JPEG of an image.
package preview

import (
	"bytes"
	"image"
	_ "image/gif" // It registers its decoder.
	"image/jpeg"
	_ "image/png" // So does this.

	"golang.org/x/image/draw"
)

// An image beyond these limits gets no preview, since decoding it takes up to 8 bytes a pixel.
const (
	MaxBytes      = 16 << 20
	maxPixels     = 8_500_000
	maxJPEGPixels = 26_000_000

	side    = 160
	quality = 70
)

// Of returns a preview that fits in 160 pixels each way, or nil if data is no
// JPEG, PNG or GIF within the limits.
func Of(data []byte) []byte {
	config, format, err := image.DecodeConfig(bytes.NewReader(data))
	pixels := int64(config.Width) * int64(config.Height)
	if err != nil || pixels < 1 || pixels > maxJPEGPixels || format != "jpeg" && pixels > maxPixels {
		return nil
	}
	whole, _, err := image.Decode(bytes.NewReader(data))
	if err != nil {
		return nil
	}
	longer := max(config.Width, config.Height, side)
	small := image.NewRGBA(image.Rect(0, 0, max(1, config.Width*side/longer), max(1, config.Height*side/longer)))
	draw.Draw(small, small.Bounds(), image.White, image.Point{}, draw.Src) // JPEG has no transparency.
	draw.BiLinear.Scale(small, small.Bounds(), whole, whole.Bounds(), draw.Over, nil)
	var encoded bytes.Buffer
	if jpeg.Encode(&encoded, small, &jpeg.Options{Quality: quality}) != nil {
		return nil
	}
	return encoded.Bytes()
}
