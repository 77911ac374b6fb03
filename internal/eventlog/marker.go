package eventlog

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/holdline/holdline/internal/clock"
)

const (
	epochsKey = "holdline.epochs"
	// maxLookBack bounds the search for the last record before a loss.
	maxLookBack = 64
)

// listedEpochs are those in the stream's metadata, which outlasts retention.
func listedEpochs(info *jetstream.StreamInfo) epochs {
	// A pod may have written them just as the log was replaced.
	return slices.DeleteFunc(decodeEpochs([]byte(info.Config.Metadata[epochsKey])), func(e epoch) bool { return e.Seq < info.Config.FirstSeq })
}

func markerEpochs(m message) epochs {
	kind, _, body, err := splitMessage(m.Data)
	if err != nil || kind != kindMarker {
		return nil
	}
	return decodeEpochs(body)
}

// loadEpochs returns v's epochs with those that have begun after v.scanned.
func (l *Log) loadEpochs(ctx context.Context, v *view) (epochs, error) {
	if v.scanned > 0 { // Mostly there is none, and the last marker lies in an old block.
		next, err := l.get(ctx, query{Seq: v.scanned + 1, NextOn: l.names.marker})
		if err != nil || next.Seq == 0 {
			return v.epochs.merge(listedEpochs(v.info)).from(v.first() - 1), err
		}
	}
	last, err := l.get(ctx, query{LastOn: l.names.marker})
	if err != nil {
		return nil, err
	}
	found := listedEpochs(v.info).merge(markerEpochs(last))
	// The oldest marker that can be read lists the epochs before it.
	for i := 0; i < len(found) && found[0].Seq > v.scanned && found[0].Seq >= v.first(); i++ {
		marker, err := l.get(ctx, query{Seq: found[i].Seq})
		if err != nil {
			return nil, err
		}
		more := found.merge(markerEpochs(marker))
		if len(more) > len(found) {
			found, i = more, -1
		} else if marker.Seq != 0 {
			break
		}
	}
	return v.epochs.merge(found).from(v.first() - 1), nil
}

// markRewind begins an epoch because the log has lost records that old has and v lacks.
// Its GAP runs from the last event that survived to now.
func (l *Log) markRewind(ctx context.Context, old, v *view) error {
	from, err := l.lastRecordTime(ctx, v, v.info.State.LastSeq, old.witness.Stored)
	if err != nil {
		return err
	}
	return l.mark(ctx, v, epoch{From: from, Rewound: true}, old.highest())
}

// needsMarker reports whether no other pod confirmed the log's end when this pod
// started, and no epoch has begun since.
func (l *Log) needsMarker(v *view) bool { return firstID(v.epochs.newest().Base) < l.markerNeededAt }

// appendStartMarker begins an epoch for a log whose end no pod has confirmed. It shows
// as a GAP only to a consumer whose cursor lies in the skipped ids, which proves a
// loss.
func (l *Log) appendStartMarker(ctx context.Context) (view, error) {
	for {
		v, err := l.verify(ctx)
		if err != nil || !l.needsMarker(&v) {
			return v, err
		}
		from, err := l.lastRecordTime(ctx, &v, v.info.State.LastSeq, time.Time{})
		if err == nil {
			err = l.mark(ctx, &v, epoch{From: from}, v.highest())
		}
		if err != nil && !isConflict(err) {
			return v, err
		}
	}
}

// mark completes e and appends its marker, provided that the log still ends
// where v does. The ids go past the position highest.
func (l *Log) mark(ctx context.Context, v *view, e epoch, highest uint64) error {
	e.Seq, e.To = v.info.State.LastSeq+1, time.Now().UTC()
	least := max(nextMessage(max(highest, v.highest())), v.epochs.newest().Base+1)
	e.Base = nextEpochBase(clock.Later(e.To, v.info.TimeStamp), least)
	if e.Base >= maxBase {
		return fmt.Errorf("ids would pass 2^53; check this pod's clock (%s) and that of NATS (%s)", e.To.Format(time.DateOnly), v.info.TimeStamp.Format(time.DateOnly))
	}
	// The first release must refuse the log before it could misread an id.
	if err := l.updateMetadata(ctx, nil); err != nil {
		return err
	}
	all := v.epochs.merge(epochs{e})
	marker := append(appendHeader(nil, kindMarker, stamp{}), all.encode()...)
	if _, err := l.publish(ctx, l.names.marker, marker, expecting(jetstream.ExpectedLastSeqHeader, e.Seq-1)); err != nil {
		return err
	}
	if err := l.updateMetadata(ctx, all); err != nil {
		l.opts.Logger.Warn("the log's metadata lacks its newest epoch; trying again later", "error", err)
	}
	return nil
}

// updateMetadata marks the log as having markers, and adds es to its metadata.
func (l *Log) updateMetadata(ctx context.Context, es epochs) error {
	if l.embedded != nil {
		if err := l.embedded.dir.raiseFormat(markerFormat); err != nil {
			return err
		}
	}
	info, err := l.streamInfo(ctx, l.names.stream)
	if err != nil {
		return err
	}
	if err := checkFormat(info); err != nil {
		return err
	}
	cfg, listed := info.Config, listedEpochs(info)
	if cfg.Metadata[formatKey] == strconv.Itoa(markerFormat) && listed.newest().Base >= es.newest().Base {
		return nil
	}
	cfg.Metadata[formatKey] = strconv.Itoa(markerFormat)
	if len(es) > 0 {
		cfg.Metadata[epochsKey] = string(listed.merge(es).encode())
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if _, err := l.js.UpdateStream(ctx, cfg); err != nil {
		return fmt.Errorf("update stream %s: %w", cfg.Name, err)
	}
	return nil
}

// lastRecordTime returns the start of the GAP for a loss after the message seq: a time
// before which none of the lost events was received. That is the receipt time of the
// last upstream events up to seq, and not the time they were stored, since events can
// wait long in a buffer. Messages stored after notAfter, unless that is zero, came
// after the loss and are passed over.
func (l *Log) lastRecordTime(ctx context.Context, v *view, seq uint64, notAfter time.Time) (time.Time, error) {
	// If no message is left to tell, its id does, since ids do not overtake the
	// clock. A stream that has been restored says that it was created just then.
	earliest := slices.MinFunc([]time.Time{v.info.Created, sequenceTime(v.epochs.position(seq) >> indexBits)}, time.Time.Compare)
	for looked := 0; looked < maxLookBack && seq >= v.first() && seq > 0; looked, seq = looked+1, seq-1 {
		m, err := l.get(ctx, query{Seq: seq})
		if err != nil {
			return time.Time{}, err
		}
		if m.Seq == 0 || !notAfter.IsZero() && m.Stored.After(notAfter) {
			continue
		}
		earliest = m.Stored
		kind, _, body, err := splitMessage(m.Data)
		if err != nil || kind != kindRecords || m.Subject != l.names.upstream {
			continue
		}
		records, _ := decodeRecords(nil, seq, body) // what is damaged tells no time
		if len(records) > 0 {
			return slices.MinFunc(records, func(a, b Record) int { return a.Time.Compare(b.Time) }).Time.UTC(), nil
		}
	}
	return earliest.UTC(), nil
}

// Rewound returns the GAP that must come first for a consumer at cursor, if the
// cursor proves a loss that the log has no GAP for: one that happened while no
// pod ran. The consumer goes on from that record's id. Call Bounds first.
func (l *Log) Rewound(cursor uint64) (gap Record, found bool) {
	e, skipped := l.view().epochs.skipping(cursor)
	if !skipped || e.Rewound {
		return Record{}, false
	}
	l.reportRewind(e, time.Now(), true)
	return e.gap(), true
}

// NeverIssued reports whether cursor lies among the ids that a restart skipped,
// where no lost part of this log can have reached. It is another log's, or made
// up. Call Bounds first.
func (l *Log) NeverIssued(cursor uint64) bool { return l.view().epochs.neverIssued(cursor) }

// reportRewind tells the operator, once, of the loss before e, which came to
// light at the given time. One that is not news only sets the gauge.
func (l *Log) reportRewind(e epoch, at time.Time, news bool) {
	l.shared.mu.Lock()
	defer l.shared.mu.Unlock()
	if e.Base <= l.shared.counted {
		return
	}
	l.shared.counted = e.Base
	l.opts.Metrics.Log.LastRewind.Set(float64(at.Unix()))
	if news {
		l.opts.Metrics.Log.Rewinds.Inc()
		l.opts.Logger.Error("the log lost its end, by a restore, a crash or damage; it goes on with new ids", "from", e.From, "to", e.To)
	}
}
