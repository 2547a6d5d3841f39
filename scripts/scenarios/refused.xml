<?xml version="1.0"?>
<!-- A call that is refused with 503 or 513. The key "extra" goes into its SDP. -->
<scenario name="refused">
  <send retrans="500"><![CDATA[
      INVITE sip:[service]@b.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK[pid]
      Max-Forwards: 70
      From: <sip:alice@example.com>;tag=caller[call_number]
      To: <sip:[service]@b.example>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:alice@[local_ip]:[local_port]>
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP[local_ip_type] [local_ip]
      s=-
      c=IN IP[media_ip_type] [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 0
      a=rtpmap:0 PCMU/8000
      a=[extra]
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="513" optional="true" next="acknowledge"/>
  <recv response="503"/>
  <label id="acknowledge"/>
  <send><![CDATA[
      ACK sip:[service]@b.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK[pid]
      Max-Forwards: 70
      From: <sip:alice@example.com>;tag=caller[call_number]
      To: <sip:[service]@b.example>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0

  ]]></send>
</scenario>
